"""Pictures of images, videos and folders."""
