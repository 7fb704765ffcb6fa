"""What every command reads and writes with: streams, QIIME 2 artifacts, tables and its output."""
