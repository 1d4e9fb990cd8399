"""What an objective consists of, so that a resume or another rank can tell if it is the same."""
