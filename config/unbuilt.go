package config

// unbuilt lists each "key" and "key: value" that is refused because nothing would act on it.
var unbuilt = []string{
	"bgp",
	"cluster",
	"announce: bgp",
}
