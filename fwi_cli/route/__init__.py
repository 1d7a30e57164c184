"""The stages that the program chooses where a file lists none, and its verdict on any result."""
