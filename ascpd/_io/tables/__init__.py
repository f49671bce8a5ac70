"""Tables as people keep them: text files, workbooks and data frames."""
