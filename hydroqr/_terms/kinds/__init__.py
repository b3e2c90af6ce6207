"""The terms that a user names. Each file holds one as it is declared, and as it is read, fitted and saved."""
