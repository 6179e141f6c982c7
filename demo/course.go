package main

import "net/http"

// courseRoutes serves the course app. It has a port of its own, and so its own worker and storage.
func courseRoutes(clips library, connection *link) http.Handler {
	const built = ".build/course"
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServer(http.Dir(built)))
	for _, route := range []string{"/lessons/{id}", "/downloads"} {
		mux.HandleFunc("GET "+route, serveFile(built+"/index.html"))
	}
	mux.HandleFunc("GET /api/lessons", serveFile("demo/course/lessons.json"))
	mux.Handle("GET /files/", http.FileServer(http.Dir("demo/course")))
	mux.HandleFunc("GET /video/{name...}", func(w http.ResponseWriter, r *http.Request) { clips.serve(w, r, connection) })
	return onlyLocalhost(mux)
}
