"""What people read: the verdict, the report's page, its figures, and a notebook's output."""
