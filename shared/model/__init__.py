"""The wear model, its file and its first-passage mathematics."""
