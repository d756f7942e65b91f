"""The ``stgl`` command: arguments and printing only."""
