# Estimates and predictions, with their intervals, in base graphics.

plot.msmodel <- function(x, parameter = NULL, ...) {
  one_model(x, "a plot in R; ask for `figures = \"folder\"`")
  table <- if (x$command == "rank" && x$criterion != "qaicc") x$best$estimates else predict(x)
  plot.msmodel_prediction(table, parameter, ...)
  invisible(x)
}

plot.msmodel_prediction <- function(x, parameter = NULL, along = attr(x, "along"), ...) {
  force(along)
  tables <- lapply(if (is.null(parameter)) unique(x$name) else parameter, rows_of, table = as.data.frame(x))
  # Unless they are asked for, parameters that are the same all along are not worth a panel.
  varies <- vapply(tables, function(table) length(unique(signif(point_estimates(table), 10))) > 1, NA)
  if (is.null(parameter) && any(varies)) tables <- tables[varies]
  if (length(tables) > 1) {
    tables <- utils::head(tables, 9)
    before <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(tables))))
    on.exit(graphics::par(before))
  }
  for (table in tables) plot_parameter(table, along, ...)
  invisible(x)
}

# Along the index with the most levels, with a colour for each combination of the others.
plot_parameter <- function(table, along, ...) {
  sizes <- vapply(table[index_columns(table)], function(column) length(unique(column)), 0L)
  varying <- names(sort(sizes[sizes > 1], decreasing = TRUE))
  index <- c(intersect(varying, along), varying, "name")[1]
  levels <- table[[index]]
  is_curve <- is.numeric(levels) && !anyNA(levels) && length(unique(levels)) > 3
  table$.x <- if (is_curve) levels else match(levels, unique(levels))
  table$.y <- replace(point_estimates(table), table$flag %in% "not estimable", NA)
  # An index that only follows the first, as a yearly covariate follows time, needs no colour.
  others <- Filter(function(other) nrow(unique(table[c(index, other)])) > length(unique(levels)), setdiff(varying, index))
  key <- if (length(others)) do.call(paste, c(unname(table[others]), sep = ", ")) else rep("", nrow(table))
  series <- split(table, factor(key, unique(key)))
  colours <- rep_len(unname(grDevices::palette.colors(8, "Okabe-Ito"))[c(6, 7, 4, 8, 2, 3, 1)], length(series))
  ends <- c(table$.y, table$lower, table$upper)
  frame <- list(
    x = range(table$.x) + if (is_curve) 0 else c(-0.5, 0.5), y = if (any(is.finite(ends))) range(ends, finite = TRUE) else 0:1,
    type = "n", xlab = if (index == "name") "" else index, ylab = table$name[1], xaxt = if (is_curve) "s" else "n", las = 1
  )
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  if (!is_curve) graphics::axis(1, unique(table$.x), unique(levels))
  for (number in seq_along(series)) {
    own <- series[[number]][order(series[[number]]$.x), ]
    if (is_curve) draw_curve(own, colours[number]) else draw_points(own, colours[number], number, length(series))
  }
  if (length(series) > 1) {
    rises <- isTRUE(mean(table$.y[table$.x == max(table$.x)]) > mean(table$.y[table$.x == min(table$.x)]))
    corner <- if (rises) "topleft" else "topright"
    graphics::legend(corner, names(series), col = colours, lwd = 2, title = toString(others), bty = "n")
  }
}

draw_curve <- function(own, colour) {
  band <- own[!is.na(own$lower) & !is.na(own$upper), ]
  shade <- grDevices::adjustcolor(colour, 0.2)
  graphics::polygon(c(band$.x, rev(band$.x)), c(band$lower, rev(band$upper)), col = shade, border = NA)
  graphics::lines(own$.x, own$.y, col = colour, lwd = 2, type = if (nrow(own) > 15) "l" else "o", pch = 16)
}

draw_points <- function(own, colour, number, count) {
  x <- own$.x + 0.4 * ((number - 0.5) / count - 0.5)
  graphics::segments(x, own$lower, x, own$upper, col = colour, lwd = 2)
  graphics::points(x, own$.y, col = colour, pch = 16)
}
