"""Newton steps on a problem with a slack for each row and a barrier for each bound."""
