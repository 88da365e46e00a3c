"""Design without the process's gradient, through an emulator from settings to properties."""
