import sys

from smo_pyro.cli import main

sys.exit(main())
