"""The bayescorr command. Its modules import the library only once a command runs, so help is quick."""
