package admin

import "net/http"

type capturer interface{}

func routeCapture(*http.ServeMux, capturer) {}
