from rtfilt.cli import main

main()
