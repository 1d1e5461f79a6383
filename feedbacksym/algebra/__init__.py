"""Exact linear algebra, matrix exponentials and ball arithmetic. No physics lives here."""
