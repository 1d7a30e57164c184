"""`python -m fwi_cli` is `fwi`."""

from fwi_cli.cli.app import main

main()
