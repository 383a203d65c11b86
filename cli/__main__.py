"""`python -m gradnode.cli`, which is how the supervisor starts each role."""

from .app import main

main()
