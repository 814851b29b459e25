"""Jobs over many files: batches, collections, comparisons, previews and stacks."""
