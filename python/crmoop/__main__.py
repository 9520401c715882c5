"""`python -m gnuradio.crmoop` is `gr-crmoop`."""

from .cli.main import main

if __name__ == "__main__":
    main()
