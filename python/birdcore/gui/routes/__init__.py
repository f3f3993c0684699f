"""What the pages ask of the server, a module for each screen. It is no public interface."""
