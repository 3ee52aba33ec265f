module github.com/warmshelf/warmshelf/bench

go 1.26.0

require (
	github.com/spf13/pflag v1.1.0
	github.com/warmshelf/warmshelf v0.0.0
	golang.org/x/sys v0.50.0
)

require github.com/klauspost/compress v1.20.5 // indirect

replace github.com/warmshelf/warmshelf => ..
