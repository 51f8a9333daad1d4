"""What each chart shows, said once. The figures and the page both draw from here."""
