"""`python -m jaxmc` is the `jaxmc` command."""

from jaxmc.cli import main

raise SystemExit(main())
