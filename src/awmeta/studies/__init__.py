"""Turn the objects and files that users pass into the `Study` objects that the tests work on."""
