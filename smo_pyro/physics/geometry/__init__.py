"""What is measured on the image without a solve."""
