"""What is wanted, and how far an S is from it. The searches, the verdict and the studies all ask here."""
