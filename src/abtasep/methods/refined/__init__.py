"""The `refined` method: the choice between its approximations, and its error."""
