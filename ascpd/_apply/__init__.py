"""What a finished model does with data: filling holes, flagging outliers, scoring samples."""
