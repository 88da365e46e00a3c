"""The options of every subcommand that reads images."""

THRESHOLD = "for grey-scale images: 'otsu', or the value above which the next phase begins"
