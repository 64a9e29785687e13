"""The engines that run a grammar's tables over a text, and bind its tokens to records and fields."""
