"""`python -m app` is the `stopbox` command."""

from app.cli.main import main

main()
