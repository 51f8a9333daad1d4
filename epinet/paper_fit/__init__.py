"""`epinet fit`: the paper's fit of SIQHRD, with the days on which its parameters changed."""
