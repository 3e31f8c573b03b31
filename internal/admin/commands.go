package admin

import "net/http"

type commander interface{}

func routeCommands(*http.ServeMux, commander) {}
