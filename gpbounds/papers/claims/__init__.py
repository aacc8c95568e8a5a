"""What each paper says in its text, put to the test of our results."""
