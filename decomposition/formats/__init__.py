"""Problems from linopy models and SMPS files, and programs written to files."""
