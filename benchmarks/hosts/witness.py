"""A simulator that takes a while, and notes where it ran."""

import hashlib
import os
import socket
import time
from pathlib import Path


def interface(image):
    sees_run = Path(os.environ["WITNESS_RUN"]).exists()
    digest = hashlib.sha256(image.tobytes()).hexdigest()[:16]
    with Path(os.environ["WITNESS_LOG"]).open("a") as log:
        log.write(f"{socket.gethostname()} {sees_run} {digest}\n")
    time.sleep(0.3)
    return [(image[1:] != image[:-1]).mean()]
