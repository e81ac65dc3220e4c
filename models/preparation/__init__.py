"""What is done to a history before any model sees it: demand classes and outliers."""
