"""What is written for people and other programs: exports, pages and plots."""
