"""`sccn power`: how many people a study needs, with a finished analysis as its pilot."""
