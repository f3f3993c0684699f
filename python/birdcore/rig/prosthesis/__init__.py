"""Running the prosthesis, on a sound card or on recorded pressure."""
