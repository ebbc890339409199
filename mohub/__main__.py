from mohub.cli import main

main()
