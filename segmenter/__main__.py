from segmenter.cli.main import program

program()
