"""What a collection does with its files: list, read, summarize and save them."""
