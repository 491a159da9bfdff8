"""What users have stored: the file of saved results, and all that is known of earlier formats."""
