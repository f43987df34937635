"""The `cases` engine, which is approximate: only the cases are individuals."""
