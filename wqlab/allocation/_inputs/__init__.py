"""What a study starts from: a basin's tables, its loads and a survey, read and checked."""
