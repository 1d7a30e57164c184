"""Where sources and receivers are, what the sources emit, and what the receivers record."""
