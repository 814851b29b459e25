"""Jobs over many files: batches, verifying, folders, previews and stacks."""
