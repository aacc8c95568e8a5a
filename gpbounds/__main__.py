"""`python -m gpbounds`."""

from gpbounds.cli.main import main

raise SystemExit(main())
