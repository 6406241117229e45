"""The model file, and the checked form of it that everything else works on."""
