"""Tells a routine notice from a warning.

A notice, such as how a file was read, is logged as a warning, since Python shows nothing less by
default. It carries `extra=ROUTINE`, so that the command calls it a note.
"""

import logging

ROUTINE = {"routine": True}


def prefix_of(record: logging.LogRecord) -> str:
    if record.levelno < logging.WARNING:
        return ""
    return "note: " if getattr(record, "routine", False) else "warning: "
