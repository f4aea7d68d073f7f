"""What training lowers, as torch functions of 𝒰."""
