"""What each survey's columns mean, and which rows it advises against."""
