"""``python -m bayescorr`` runs the command."""

from bayescorr._cli.main import main

if __name__ == "__main__":
    main()
