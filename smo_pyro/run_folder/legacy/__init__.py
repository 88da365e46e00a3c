"""All that reads run folders of older formats. Nothing here runs for a new one."""
